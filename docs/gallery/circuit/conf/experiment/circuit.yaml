# @package _global_
# The chance that the parts' tolerances make the filter peak above 18.5 dB. With exact parts, it peaks at 14.3 dB.
defaults:
  - override /source: command
  - override /goal: chance
source:
  command: [ngspice, -b, filter.cir]
  templates: [filter.cir.template]
  output: gain.txt
  label: gain [dB]
  grid_label: frequency [Hz]
  laws:  # resistors scatter by 1%, and capacitors by 2%
    R1: {law: norm, loc: 16000, scale: 160}
    R2: {law: norm, loc: 16000, scale: 160}
    C1: {law: norm, loc: 10.0e-9, scale: 0.2e-9}
    C2: {law: norm, loc: 10.0e-9, scale: 0.2e-9}
    Rf: {law: norm, loc: 15000, scale: 150}
    Rg: {law: norm, loc: 10000, scale: 100}
goal:
  observable: peak
  above: 18.5
analysis:
  observables: [peak]
