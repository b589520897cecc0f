# Any checkpoint that tabpfn loads: give model.path, a file or a folder with both tasks' files.
name: file
_target_: tabmgp.models.tabpfn.File
