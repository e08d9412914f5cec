#!/bin/sh
# Ma, Nag and Dinner's study of alanine dipeptide, step by step, on one page.
set -eu
for job in kramers-1-paths.toml kramers-2-committor.toml kramers-3-select.toml kramers-4-pmf.toml \
    kramers-5-diffusion.toml kramers-6-rate.toml kramers-7-direct.toml; do
    hpcdyn run "$(dirname "$0")/$job" -n "${RANKS:-2}" --force
done
hpcdyn report kramers-[1-7]-*.h5 -o kramers-study.html
