# A task of tabmgp/data/bundled/corpus.csv, chosen by setup.name. It needs the extra `field`.
name: corpus
_target_: tabmgp.data.corpus.Corpus
n: 100
