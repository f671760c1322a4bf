"""Models with symbols in them, and their derivations. The paper's queue is one."""
