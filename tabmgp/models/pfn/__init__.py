"""TabPFN, and any checkpoint that tabpfn loads, as a predictive rule."""
