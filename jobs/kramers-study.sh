#!/bin/sh
# Ma, Nag and Dinner's study of alanine dipeptide, step by step, on one page.
set -eu
for job in "$(dirname "$0")"/kramers-[1-7]-*.toml; do
    hpcdyn run "$job" -n "${RANKS:-2}" --force
done
hpcdyn report kramers-[1-7]-*.h5 -o kramers-study.html
