# Your own table: give setup.path and setup.target.
name: csv
kind: csv
