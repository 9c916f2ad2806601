#!/usr/bin/env bash
# Runs tables of docs/results.md from a checkout, and keeps each one's runs as benchmarks/results/NAME.csv.
#     benchmarks/tables.sh NAME...
# The same command resumes. Times need an idle machine. $OUT (out) takes the reports.
# $IL names a folder with rl2branch's imitation networks, as FAMILY.pkl, to compare with them.
set -euo pipefail
cd "$(dirname "$0")/.."
files=../shared/instances

evaluate() {
    expertgen evaluate "$@" --out "$out"
    sed "s|$out/||g" "$out/runs.csv" >"benchmarks/results/$name.csv"
}

timed() {
    evaluate --policy relpscost --policy quick --time-limit 300 --jobs 1 "$@"
}

trees() {
    evaluate "$name" "$@" --policy={eff-sb,eff-sb:own_bound=true,pa-la-sb,"fitted:$name","pretrained:$name"{,:verify=5}} \
        ${IL:+--policy "gcnn:$IL/$name.pkl:edges=raw"}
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
    real) timed $files/real --solu $files/real/optima.solu --protocol stock ;;
    real-gasse) timed $files/real --solu $files/real/optima.solu ;;
    tiny) timed ../shared/faults/equality-knapsack.lp --protocol stock --seeds 9 ;;
    setcover-medium | cauctions-medium) timed "$name" --count 15 --seeds 3 --policy "pretrained:${name%-medium}:fast=true" ;;
    facilities-medium) timed "$name" --count 11 ;;
    indset-medium) timed "$name" --count 15 ;;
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
    parts)
        timed $files/miplib3/{misc07,stein45,l152lav,blend2,pp08a,vpm2}.mps.gz $files/miplib2017/{neos-911970,pg}.mps.gz \
            $files/pool/{n13-3,n7-3,gus-sch,gsvm2rl3,supportcase17}.mps.gz \
            $files/pool/neos-{709469,825075,1620807,785914,808214,3118745-obra,1224597}.mps.gz \
            --protocol stock --seeds 2 --policy=quick:{subtree=0,judge=def-sb,judge=eff-sb-37,judge=pa-la-sb}
        ;;
    cauctions | mknapsack) trees --count 150 ;;
    setcover) trees --count 60 ;;
    indset) trees --count 30 ;;
    facilities) evaluate facilities --count 30 --policy={eff-sb,pretrained:facilities,pretrained:facilities:verify=5} ;;
    portfolio) evaluate portfolio:scenarios=50,violations=5 --count 20 --policy={eff-sb,eff-sb:own_bound=true,pa-la-sb} ;;
    miplib3)
        evaluate $files/miplib3 --count 27 --seeds 3 --node-limit 20000 \
            --policy={eff-sb,eff-sb:own_bound=true,fitted:general,pretrained:general,relpscost}
        ;;
    knapsack-small) evaluate "$name" --engine textbook --primal-gap 0 --count 40 --policy={pa-la-sb,"pretrained:$name"{,:verify=5}} ;;
    improved-knapsack-small)
        evaluate knapsack-small --engine textbook --primal-gap 0 --count 60 \
            --policy={def-sb,pa-la-sb,lookahead-sb:discount=0.3,improved:knapsack-small}
        ;;
    reference)
        expertgen generate --config train/cauctions.toml --samples 30000 --out "$out/data"
        [ -e "$out/reference.pt" ] || expertgen train "$out/data" --architecture reference --epochs 30 --jobs 1 --out "$out/reference.pt"
        evaluate cauctions --count 150 --policy={eff-sb,"$out/reference.pt"}
        ;;
    teachers)
        for rule in def-sb pa-la-sb; do
            expertgen generate --config train/knapsack-medium.toml --expert $rule --explore $rule --out "$out/$rule"
            [ -e "$out/$rule.pt" ] || expertgen train "$out/$rule" --config train/knapsack-medium.toml --out "$out/$rule.pt"
        done
        evaluate knapsack-medium --engine textbook --primal-gap 0 --node-limit 500000 --policy="$out"/{def-sb,pa-la-sb}.pt
        ;;
    own-bound)
        mkdir -p "$out"
        python -c "import sys, pyscipopt as p; m = p.Model(); m.setHeuristics(p.SCIP_PARAMSETTING.OFF); m.writeParams(sys.argv[1])" "$out/off.set"
        evaluate cauctions setcover mknapsack --count 30 --scip-settings "$out/off.set" --node-limit 20000 \
            --policy={eff-sb,pa-la-sb}{,:own_bound=true}
        expertgen tune cauctions --scip-settings "$out/off.set" --rule eff-sb --trials 10 --count 20 --rounds 0 --out "$out/tuned.toml"
        cp "$out/tuned.toml" benchmarks/results/own-bound.toml
        ;;
    *)
        echo "no table $name" >&2
        exit 2
        ;;
    esac
done
