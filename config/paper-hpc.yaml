# Every experiment of paper.yaml, with larger n and more replicates, for a cluster.
extends: paper.yaml
title: Replication of the paper, at cluster scale
grid:
  - {name: main, replicates: 40000, n: [64, 256, 1024, 4096, 16384, 65536, 262144]}
  - {name: larger, replicates: 10000, n: 1048576}
  - {name: gaussian, replicates: 40000}
  - {name: signs, replicates: 100000, n: [256, 2048, 32768, 262144]}
  - {name: likelihood, replicates: 1000, n: [1024, 4096, 16384, 65536, 262144, 1048576, 4194304]}
  - {name: score, replicates: 40000, n: [256, 2048, 32768, 262144]}
  - {name: steps, replicates: 4000, n: [1024, 4096, 16384, 65536, 262144, 1048576]}
  - {name: zeros, replicates: 40000}
  - {name: local, replicates: 40000, n: [512, 2048, 8192, 32768, 131072]}
  - {name: lad, replicates: 100000, n: [512, 4096, 32768, 262144]}
  - {name: moments, replicates: 20000, n: [256, 1024, 4096, 16384, 65536, 262144]}
  - {name: never-stable, replicates: 5000}
  - {name: finite, replicates: 100000}
  - {name: order, replicates: 40000, n: [256, 1024, 4096, 16384, 65536, 262144]}
  - {name: averaged, replicates: 40000, n: [256, 1024, 4096, 16384, 65536, 262144]}
  - {name: plane, replicates: 10000, n: 65536}
  - {name: odd-plane, replicates: 10000, n: 65535}
  - {name: constant, replicates: 40000}
  - {name: horizon, replicates: 40000, n: 16384}
  - {name: rescaling, replicates: 1000}
  - {name: large-start, replicates: 100000}
  - {name: large-start-gaussian, replicates: 100000}
  - {name: short-unit, replicates: 40000}
