# Every experiment of paper.yaml, with smaller n and fewer replicates, so that more parts stay inconclusive.
extends: paper.yaml
title: Replication of the paper, in small
grid:
  - {name: main, replicates: 1500, n: [64, 256, 1024, 2048]}
  - {name: larger, replicates: 1500, n: 4096}
  - {name: gaussian, replicates: 1000, n: [256, 1024, 4096]}
  - {name: signs, replicates: 1500, n: [256, 2048]}
  - {name: likelihood, replicates: 100, n: [1024, 4096, 16384]}
  - {name: score, replicates: 1000, n: 2048}
  - {name: steps, replicates: 100, n: [1024, 2048, 4096]}
  - {name: zeros, replicates: 300}
  - {name: local, replicates: 1000, n: [512, 1024, 2048]}
  - {name: lad, replicates: 4000, n: [256, 1024, 4096]}
  - {name: moments, replicates: 500, n: [256, 1024, 4096]}
  - {name: never-stable, replicates: 300, n: [256, 1024, 4096]}
  - {name: finite, replicates: 1000}
  - {name: order, replicates: 1000}
  - {name: averaged, replicates: 1500}
  - {name: plane, replicates: 200, n: 1024}
  - {name: odd-plane, replicates: 200, n: 1023}
  - {name: constant, replicates: 1500}
  - {name: horizon, replicates: 500, n: 1024}
  - {name: rescaling, replicates: 50}
  - {name: large-start, replicates: 2000}
  - {name: large-start-gaussian, replicates: 2000}
  - {name: short-unit, replicates: 1000, n: [1024, 2048, 4096]}
