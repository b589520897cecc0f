# Any checkpoint that tabpfn loads: give model.path.
name: file
