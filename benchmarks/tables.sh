#!/usr/bin/env bash
# Runs tables of docs/results.md from a checkout, and keeps each one's runs as benchmarks/results/NAME.csv.
#     benchmarks/tables.sh NAME...
# The same command resumes. Times need an idle machine. $OUT (out) takes the reports.
set -euo pipefail
cd "$(dirname "$0")/.."
files=../shared/instances

evaluate() {
    expertgen evaluate "$@" --out "$out"
    cp "$out/runs.csv" "benchmarks/results/$name.csv"
}

timed() {
    evaluate --policy relpscost --policy quick --time-limit 300 --jobs 1 "$@"
}

learn() {
    time expertgen generate "$@" --protocol stock --expert eff-sb --no-leaves --time-limit 30 --jobs 1 --out "$out/data"
    [ -e "$out/tuned.pt" ] || time expertgen train "$out/data" --init pretrained:general --epochs 2 --jobs 1 --out "$out/tuned.pt"
}

series() {
    timed --protocol stock --expert quick --policy "$out/tuned.pt:fast=true" "$@"
}

for name in "$@"; do
    out=${OUT:-out}/$name
    case $name in
    real) timed $files/real --solu $files/real/optima.solu --protocol stock --seeds 3 --policy pretrained:general:fast=true ;;
    real-gasse) timed $files/real --solu $files/real/optima.solu ;;
    setcover-medium | cauctions-medium) timed "$name" --count 15 --seeds 3 --policy "pretrained:${name%-medium}:fast=true" ;;
    facilities-medium | indset-medium) timed "$name" --count 15 ;;
    switching)
        learn $files/series/switching/*_i[01]?.lp.gz --samples 4000
        series $files/series/switching/*_i[23]?.lp.gz --seeds 3 --policy "$out/tuned.pt:fast=true,memory=false"
        ;;
    plant)
        learn benchmarks/series.py:plant --samples 4000
        series benchmarks/series.py:plant --count 20 --seeds 3 --policy "$out/tuned.pt:fast=true,memory=false"
        ;;
    corridor)
        learn $files/series/corridor/*[13579]0.lp.gz --samples 2000
        series $files/series/corridor/*[02468]0.lp.gz --seeds 3
        ;;
    mipcc23)
        learn $files/series/mipcc23/*_i{01..20}.mps.gz --samples 2000
        series $files/series/mipcc23/*_i{41..50}.mps.gz
        ;;
    *)
        echo "no table $name" >&2
        exit 2
        ;;
    esac
done
