"""Ranks that torchrun or srun has started: who they are, and how they find each other."""

import logging
import math
import os
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

from torch import distributed

from synalign.distributed.host import LIGHTNING_VARIABLES, keeping_variables
from synalign.errors import SynalignError

logger = logging.getLogger(__name__)

# How long to wait for tasks that must come, and for those that may have other work.
_REQUIRED_SECONDS, _OPTIONAL_SECONDS = 1800, 60
_SECONDS_VARIABLE = "SYNALIGN_JOIN_SECONDS"
# Slurm numbers its batch script and the shell of salloc from here up.
_SPECIAL_STEPS = 0xFFFFFFF0


def is_under_torchrun() -> bool:
    """Tell whether torchrun has started this process as one of several."""
    return {"RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE"} <= os.environ.keys()


def is_under_srun() -> bool:
    """Tell whether this is one of several tasks. A batch script or a shell only looks like one."""
    if is_under_torchrun() or "SLURM_PROCID" not in os.environ or "SLURM_PTY_PORT" in os.environ:
        return False
    if "SLURM_STEP_ID" not in os.environ and os.environ.get("ENVIRONMENT") == "BATCH":
        return False
    return _number("SLURM_NTASKS", 1) > 1 and 0 <= _number("SLURM_STEP_ID", 0) < _SPECIAL_STEPS


def local_rank() -> int | None:
    """Return this task's number on its node, if torchrun or srun has started it."""
    if is_under_torchrun():
        return _number("LOCAL_RANK", 0)
    return _number("SLURM_LOCALID", 0) if is_under_srun() else None


@dataclass
class Task:
    """This process's place in a cluster's job. `sharing` tasks have the same cores as it."""

    rank: int
    size: int
    local_rank: int
    sharing: int
    address: str
    port: int

    @classmethod
    def here(cls) -> "Task":
        """Read the launcher's variables."""
        with keeping_variables("MASTER_ADDR", "MASTER_PORT", *LIGHTNING_VARIABLES):
            try:
                return cls._read()
            except (KeyError, ValueError) as error:
                raise SynalignError(f"a launcher's variable is missing or bad: {error}") from None

    @classmethod
    def _read(cls) -> "Task":
        from lightning_fabric.plugins import environments

        class Slurm(environments.SLURMEnvironment):
            def __init__(self) -> None:
                """Lightning's checks refuse `srun -n2`, for want of --ntasks-per-node."""

        cluster: environments.ClusterEnvironment
        if is_under_torchrun():
            cluster, offset = environments.TorchElasticEnvironment(), 0
            sharing = _number("LOCAL_WORLD_SIZE", 1)
        else:
            # Steps of one job may run at once, and on some of its nodes only.
            cluster = Slurm()
            offset = 0 if "MASTER_PORT" in os.environ else _number("SLURM_STEP_ID", 0) % 1000
            if nodes := os.environ.get("SLURM_STEP_NODELIST"):
                os.environ.setdefault("MASTER_ADDR", Slurm.resolve_root_node_address(nodes))
            on_node = math.ceil(cluster.world_size() / _number("SLURM_NNODES", 1))
            sharing = 1 if "SLURM_CPUS_PER_TASK" in os.environ else on_node
        place = cluster.global_rank(), cluster.world_size(), cluster.local_rank(), sharing
        return cls(*place, cluster.main_address, cluster.main_port + offset)

    def meet(self) -> distributed.Store:
        """Wait for all tasks, and return the store through which they connect."""
        seconds = _number(_SECONDS_VARIABLE, _REQUIRED_SECONDS)
        try:
            if store := self._meet("required", seconds):
                return store
            raise SynalignError("the tasks differ in trainer.devices: give all the same")
        except TimeoutError as error:
            raise SynalignError(
                f"{error}; start the same command in each, or set {_SECONDS_VARIABLE} higher"
            ) from None

    def meet_if_alike(self, work: str) -> distributed.Store | None:
        """Like `meet`, but return None unless all tasks come with the same `work`."""
        if not (seconds := _number(_SECONDS_VARIABLE, _OPTIONAL_SECONDS)):
            return None
        try:
            return self._meet(work, seconds)
        except (TimeoutError, SynalignError) as error:
            logger.warning("%s, so task %d works alone", error, self.rank)
            return None

    def _meet(self, work: str, seconds: int) -> distributed.Store | None:
        # This polls, since torch's own waits cannot be interrupted and print pages if they fail.
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            with suppress(OSError, distributed.DistError):  # No store yet, or the last job's.
                store = self._open_store()
                if (verdict := self._compare(store, work, deadline)) != b"late":
                    return store if verdict == b"alike" else None
                break
            time.sleep(0.1)
        place = f"{self.address}:{self.port}"
        raise TimeoutError(f"not all {self.size} tasks came to {place} within {seconds} seconds")

    def _open_store(self) -> distributed.Store:
        is_host = self.rank == 0 and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
        if not is_host:
            socket.create_connection((self.address, self.port), 1).close()
        try:
            store: distributed.Store = distributed.TCPStore(
                self.address,
                self.port,
                is_master=is_host,
                timeout=timedelta(seconds=30),
                wait_for_workers=False,
                multi_tenant=True,
            )
        except distributed.DistError:
            if not is_host:
                raise
            place = f"{self.address}:{self.port}"
            raise SynalignError(f"cannot listen on {place} (see MASTER_PORT)") from None
        # A store may outlive a job of a sweep, or a restart, and still hold its keys.
        names = "SLURM_JOB_ID", "SLURM_STEP_ID"
        launch = [os.environ.get(name) for name in names] if is_under_srun() else []
        prefix = f"synalign/{launch}/{os.environ.get('TORCHELASTIC_RESTART_COUNT')}"
        visit = store.add(f"{prefix}/visits/{self.rank}", 1)
        return distributed.PrefixStore(f"{prefix}/{visit}", store)

    def _compare(self, store: distributed.Store, work: str, deadline: float) -> bytes:
        """Return one verdict to all tasks: that of the first to reach one."""
        works, receipts = ([f"{key}/{n}" for n in range(self.size)] for key in ("work", "receipt"))
        store.set(works[self.rank], work)
        verdict = "late"
        if _appear(store, works, deadline):
            verdict = "alike" if set(store.multi_get(works)) == {work.encode()} else "different"
        agreed = store.compare_set("verdict", "", verdict)
        store.add(receipts[self.rank], 1)
        if self.rank == 0 and agreed != b"late":  # The store may go with this task.
            _appear(store, receipts, time.monotonic() + 10)
        return agreed


def _appear(store: distributed.Store, keys: list[str], deadline: float) -> bool:
    while not (found := store.check(keys)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return found


def _number(variable: str, default: int) -> int:
    try:
        return int(os.environ.get(variable, default))
    except ValueError:
        problem = f"expected a whole number, got {os.environ[variable]!r}"
        raise SynalignError(f"bad variable {variable}: {problem}") from None
