# The posterior as n grows.
paper: true
shows: [concentration]
grid:
  setup: plane_gaussian
  setup.n: [500, 1000, 1500, 2000]
  reps: 1
