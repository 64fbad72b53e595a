"""TMX and XLIFF."""

from xml.sax.saxutils import escape

import pytest

from synalign import SynalignError
from synalign.text.bitext import read_bitext


@pytest.fixture
def read(tmp_path):
    def read_content(content, columns=None, encoding="utf-8"):
        (tmp_path / "memory").write_bytes(content.encode(encoding))
        return [pair.texts for pair in read_bitext(tmp_path / "memory", columns=columns)]

    return read_content


def tu(attributes="", **texts):
    variants = (f'<tuv xml:lang="{code}"><seg>{text}</seg></tuv>' for code, text in texts.items())
    return f"<tu {attributes}>{''.join(variants)}</tu>\n"


def tmx(*units, source="it"):
    return f'<tmx><header srclang="{source}"/><body>\n{"".join(units)}</body></tmx>'


def code(name, markup, attributes=""):
    return f"<{name} {attributes}>{escape(markup)}</{name}>"


@pytest.mark.parametrize(
    ("inline", "shown"),
    [
        (code("bpt", '<span class="p">'), ""),
        (code("ept", "</TD>"), " "),
        (code("bpt", "</b></p><p>"), " "),
        (code("it", "<h2>", 'pos="begin"'), " "),
        (code("bpt", "<cf size=9>"), ""),
        (code("ph", "<i>"), ""),
        (code("ph", "<wbr/>"), ""),
        (code("ph", "<w:softHyphen/>"), ""),
        (code("ph", "<!-- a <br> -->"), ""),
        (code("ph", "<xref id='2'/>"), " "),
        (code("ph", "{0}"), " "),
        (code("ph", "%s"), " "),
        (code("ph", "{}"), " "),
        (code("ph", "&#173;"), ""),
        (code("ph", "\xad"), ""),
        (code("ph", "&nbsp;"), " "),
        (code("ph", "&egrave;"), "è"),
        (code("ph", "&product;"), " "),
        (code("ph", r"\-"), ""),
        (code("ut", r"\line "), " "),
        (code("ut", r"\n"), " "),
        (code("bpt", r"{\b "), ""),
        (code("ept", "}"), ""),
        (code("bpt", "*"), ""),
        ("<ph/>", " "),
        ('<ph type="index"/>', ""),
        ('<it type="lb"/>', " "),
        ('<ph type="fnote">{\\footnote <sub>una <hi>nota</hi></sub>}</ph>', " "),
        ("<hi>-<hi>e</hi>-</hi>", "-e-"),
        ("<!-- x --><?y z?>", ""),
        ("\v", " "),
        ("&#12;", " "),
        ("&#x1F;&#0;\x02", ""),
        ("&#30;", "\u2011"),
        ("&#xD83D;&#xDE00;&#60;", "😀<"),
    ],
)
def test_a_code_is_read_as_what_it_shows(read, inline, shown):
    assert read(tmx(tu(it=f"capo{inline}lavoro", da="x"))) == [(f"capo{shown}lavoro", "x")]


@pytest.mark.parametrize("shift", range(8))
def test_a_forbidden_reference_may_straddle_blocks(read, shift):
    text = "a" * shift + "b&#x0B;" * 20_000
    assert read(tmx(tu(it=text, da="x")))[0][0].count(" ") == 19_999


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "prolog",
    [
        '\n\n<?xml version="1.0"?>',
        "<!-- <xliff> ||| \t <a> -->\n<?style <b> ?>",
        f"<!-- {'licence ' * 20_000} -->",
        "<!DOCTYPE tmx [<!ELEMENT tmx ANY>]>",
    ],
    ids=["blank", "comment", "long", "type"],
)
def test_anything_may_stand_before_the_root(read, prolog, encoding):
    assert read(prolog + tmx(tu(it="sì", da="ja")), encoding=encoding) == [("sì", "ja")]


def test_text_that_starts_like_xml_is_text(read):
    assert read("<b>sì</b> ||| ja\n<!-- ||| x\n") == [("<b>sì</b>", "ja"), ("<!--", "x")]
    assert read("<!-- ||| x\n") == [("<!--", "x")]


def test_the_source_language(read, caplog):
    plain, own = tu(da="ja", it="sì"), tu('srclang="IT-it"', da="ja", it="sì")
    assert read(tmx(own, source="da")) == read(tmx(own, source="*all*")) == [("sì", "ja")]
    assert read(tmx(tu(da="nej"), tu(it="no"), plain)) == [("", "nej"), ("no", ""), ("sì", "ja")]
    assert read(tmx(tu(pt_BR="b", pt="a"), source="pt")) == [("a", "b")]
    assert not caplog.text
    assert read(tmx(own, plain, plain, source="da")) == [("ja", "sì")] * 3
    assert read(tmx(plain, source="*all*")) == [("ja", "sì")]
    assert caplog.text.count("da is the source and it the target") == 2


def test_a_late_third_language_is_not_lost_in_silence(read):
    memory = tmx(*[tu(it="a", da="b")] * 300, tu(it="a", fi="c"))
    with pytest.raises(SynalignError, match=r"memory:302: .*--columns .* 3 'fi'"):
        read(memory)
    assert read(memory, "fi,it")[-2:] == [("", "a"), ("c", "a")]


def test_text_without_a_seg(read):
    unit = '<tu><tuv lang="it"><note>n</note>sì</tuv><tuv lang="da">ja<prop>p</prop></tuv></tu>'
    assert read(tmx(unit)) == [("sì", "ja")]


XLIFF_1 = """<xliff version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2">
<file source-language="it" target-language="da-DK"><header><note>n</note></header><body><group>
<trans-unit id="1"><source>un<g id="1">a</g><x id="2" ctype="lb"/>casa</source>
  <target><g id="1" ctype="x-html-li">et</g>hus<bx id="3"/>et</target>
  <alt-trans><source>no</source><target>nej</target></alt-trans></trans-unit></group>
<trans-unit id="2"><source>solo</source><alt-trans><target>nej</target></alt-trans></trans-unit>
<trans-unit id="3"><source>Sì. No.</source>
  <seg-source><g id="1"><mrk mtype="seg" mid="1">Sì.</mrk></g> <mrk mtype="seg" mid="2">No.</mrk>
  </seg-source><target><mrk mtype="seg" mid="2">Nej.</mrk>
  <mrk mtype="seg" mid="1"><mrk mtype="x-sdl-deleted">Jo</mrk>Ja.</mrk></target></trans-unit>
</body></file></xliff>"""
XLIFF_2 = """<x:xliff xmlns:x="urn:oasis:names:tc:xliff:document:2.0" srcLang="it" trgLang="da">
<file><unit id="1"><mtc:matches><mtc:match><source>no</source><target>nej</target></mtc:match>
  </mtc:matches><originalData><data id="a">&amp;shy;</data><data id="b">&lt;p></data></originalData>
  <segment><source>un<ph id="1" dataRef="a"/>a<cp hex="000B"/>casa</source>
  <target><pc id="2" dataRefStart="b">et</pc>hus<sm id="m"/>e<em startRef="m"/>t</target></segment>
  <ignorable><source> </source></ignorable><segment><source>solo</source></segment></unit>
<unit id="2"><segment><source>Sì.</source><target>J<pc id="1">a</pc>.</target></segment>
  <segment><source>No.</source><target><mrk id="1">Nej</mrk>.</target></segment></unit>
</file></x:xliff>"""


@pytest.mark.parametrize("content", [XLIFF_1, XLIFF_2], ids=["1.2", "2"])
def test_xliff(read, content, caplog):
    expected = [("una casa", "et huset"), ("solo", ""), ("Sì.", "Ja."), ("No.", "Nej.")]
    assert read(content) == expected
    for columns in ("da,it", "target,source", "2,1"):
        assert read(content, columns) == [pair[::-1] for pair in expected]
    for target in ("", 'target-language="it" trgLang="it"'):
        other = content.replace('target-language="da-DK"', target).replace('trgLang="da"', target)
        assert read(other) == expected
    assert not caplog.text


def test_a_target_without_marks_keeps_its_unit_whole(read):
    unit = '<source>A. B.</source><seg-source><mrk mtype="seg" mid="1">A.</mrk></seg-source>'
    content = f"<xliff><trans-unit>{unit}<target>C. D.</target></trans-unit></xliff>"
    assert read(content) == [("A. B.", "C. D.")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tmx(), "holds no unit"),
        ('<?xml version="1.0"?>\n<html/>', "neither TMX nor XLIFF"),
        (tmx(tu(it="a")), "no translation, only it"),
        (tmx("<tu><tuv><seg>a</seg></tuv></tu>"), "memory:2: .* xml:lang"),
        ("\n\n" + tmx(tu(it="a & b", da="c")), "memory:4: not XML"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(SynalignError, match=message):
        read(content)
