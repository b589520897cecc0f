# The small bundled model. It is not TabPFN.
name: mini
