import pytest

from injex_jax.base.parallel import Workspaces


def test_a_workspace_is_lent_to_one_borrower_reused_and_dropped_after_an_error():
    workspaces = Workspaces(list)
    with workspaces.borrow() as first, workspaces.borrow() as second:
        assert first is not second
    with pytest.raises(KeyError), workspaces.borrow() as dirty:
        assert dirty is first
        raise KeyError
    with workspaces.borrow() as one, workspaces.borrow() as other:
        assert one is second and other is not dirty
