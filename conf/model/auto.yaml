# TabPFN v2 if it is cached or can be downloaded; else mini, with a notice.
name: auto
_target_: tabmgp.models.mini.Auto
