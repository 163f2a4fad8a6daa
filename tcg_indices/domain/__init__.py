"""The methodology's words as types. It imports no other package of ours."""
