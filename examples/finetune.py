"""Fine-tunes the general student on a family that it has not seen, and compares both with the expert.

python examples/finetune.py [SAMPLES]
"""

import sys

import expertgen

samples = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
search = {"engine": "textbook", "primal_gap": 0.0, "episode_samples": samples // 20}
expertgen.generate_dataset("lot-sizing", "out/lots", samples, expert="eff-sb", **search)
expertgen.train_student("out/lots", "out/tuned.pt", init="pretrained:general", epochs=3, validation_trees=0)
for row in expertgen.score_policies("out/lots", ["pretrained:general", "out/tuned.pt"])["policies"]:
    print(f"{row['name']}: top-1 {row['top1']:.0%}, top-5 {row['top5']:.0%}")
