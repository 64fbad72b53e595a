"""Lightning's DDP, for processes that are already joined."""

from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy

from synalign.distributed import ranks, stopping


class JoinedDDP(DDPStrategy):
    """Shares gradients between the ranks."""

    @property
    def launcher(self) -> None:
        """There is nothing to launch, and Lightning's would give each rank all the cores."""

    def on_train_batch_start(self, batch: object, batch_idx: int) -> None:
        """Stop if a rank has failed. Lightning's broadcast before each batch hides that."""
        stopping.check()


class CountingDDP(JoinedDDP):
    """Leaves the module unwrapped. The wrapper would demand trainable parameters."""

    def configure_ddp(self) -> None:
        """`EMLoop` sums the counts itself."""


class JoinedRanks(LightningEnvironment):
    """Shows each rank as a node with one device, whatever launcher the variables suggest."""

    @property
    def creates_processes_externally(self) -> bool:
        """`run_on_ranks` or torchrun did."""
        return True

    def local_rank(self) -> int:
        """Return the place of the node's only device."""
        return 0

    def node_rank(self) -> int:
        """Return the rank."""
        return ranks.rank()

    def teardown(self) -> None:
        """Leave the launcher's variables for the next job of a sweep."""
