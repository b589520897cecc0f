# Auction verification times (Ordoni, Bach and Fleck, 2022).
name: auction
_target_: tabmgp.data.real.Real
n: 50
source: openml/44958
rows: 2043
target: verification.time
features: [process.b1.capacity, process.b2.capacity, process.b3.capacity, process.b4.capacity,
  property.price, property.product, property.winner]
categorical: [property.product, property.winner]
drop: [property.winner]
few: 1
