# Your own table: give setup.path and setup.target.
name: csv
_target_: tabmgp.data.own_table.OwnTable
with_replacement: false
