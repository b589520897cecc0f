# TabICL v2, through its own estimators. It needs the extra `tabicl`: see docs/models.md.
name: tabicl
_target_: tabmgp.models.tabicl.TabICL
