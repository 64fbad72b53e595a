"use strict";

const PAGE_SIZE = 20;
const element = (id) => document.getElementById(id);
const fold = (text) => text.normalize("NFKC").toLowerCase();
const pairs = JSON.parse(element("data").textContent);
for (const pair of pairs) pair.text = fold(pair.text);

function matching() {
  const terms = fold(element("search").value).split(/\s+/).filter(Boolean);
  const has = (pair, term) => term === `#${pair.line}` || pair.text.includes(term);
  const key = element("order").value;
  return pairs
    .filter((pair) => terms.every((term) => has(pair, term)))
    .sort((a, b) => (key === "line" ? 0 : b[key] - a[key]) || a.line - b.line);
}

// Only one page is ever in the document, which keeps a long report quick.
function show(first) {
  const found = matching();
  const page = found.slice(first, first + PAGE_SIZE);
  element("pairs").innerHTML = page.map((pair) => `<article>${pair.html}</article>`).join("");
  element("status").textContent = page.length
    ? `${first + 1}–${first + page.length} of ${found.length}`
    : "No pair matches";
  for (const [id, next] of [["previous", first - PAGE_SIZE], ["next", first + PAGE_SIZE]]) {
    element(id).disabled = next < 0 || next >= found.length;
    element(id).onclick = () => {
      show(next);
      window.scrollTo(0, 0);
    };
  }
}

element("search").oninput = element("order").onchange = () => show(0);
show(0);
