"""Lowers a policy's trees on some instances, and keeps the result only if that holds on others."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from expertgen.base.errors import require
from expertgen.base.files import readable, write_atomically
from expertgen.base.limits import require_few
from expertgen.base.locks import exclusive
from expertgen.base.outputs import claim
from expertgen.engines.search import Settings
from expertgen.evaluate.play import check_policies
from expertgen.evaluate.plots import improvement_curve
from expertgen.evaluate.runs import Journal, Runner, key_of
from expertgen.evaluate.statistics import NODE_SHIFT, paired_ratio
from expertgen.evaluate.warming import warm_up
from expertgen.experts.corrected import correcting
from expertgen.experts.policy import Agent
from expertgen.improve.learner import Plan
from expertgen.improve.subject import Subject
from expertgen.jobs.improve_roots import Roots, split
from expertgen.jobs.improve_run import Budget, Run
from expertgen.jobs.remember import remember_roots
from expertgen.learn import improved
from expertgen.lp.claims import NO_LIMIT
from expertgen.parallel.pool import Pool, Progress, Resources
from expertgen.problems.optima import published_optima
from expertgen.problems.sources import SourceLike, check_sources, labels, parse_sources

_NEAR = 5000  # branchings of the search that finds a root's `near`
_WORK_SHIFT = 1e8  # as `NODE_SHIFT`


def _chosen(checks: Sequence[dict[str, Any]], shift: float) -> dict[str, Any]:
    """The last, which has had the most training, unless an earlier one is ahead by more than its standard error."""
    logs = np.log(np.array([check["sizes"] for check in checks], float) + shift)
    if not logs.size:
        return checks[-1]
    leads = logs[-1] - logs
    margins = leads.mean(axis=1) - leads.std(axis=1) / np.sqrt(logs.shape[1])
    return checks[int(margins.argmax()) if margins.max() > 0 else -1]


def improve(
    sources: Sequence[SourceLike],
    given: Agent,
    out: Path,
    budget: Budget,
    plan: Plan,
    count: int,
    seed: int,
    settings: Settings,
    resources: Resources,
    solu: Path | None = None,
    progress: Progress | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write the policy `out` and its learning curve. Its roots and its state stay beside it, so the command resumes."""
    require(count >= 1 and 0 <= seed < 2**31, "--count must be at least 1, and --seed from 0 to 2^31")
    require_few(count, "instances (--count)")
    require(out.suffix.lower() == ".pt" and not out.is_dir(), f"--out {out}: the name of a policy's file ends in .pt")
    improved.to_bytes(given, {})
    given.refuse_settings()
    check_policies(settings, given)
    subject, found = Subject(given), parse_sources(sources)
    work, picture = out.with_suffix(".runs"), out.with_suffix(".curves.png")
    claim(
        {out: "improved", picture: "picture", work / "runs.jsonl": "journal", work / "roots.jsonl": "journal"},
        overwrite,
    )
    check_sources(found, linear=not settings.abilities.has_scip_tree)
    cases = split(found, count, seed, settings.abilities.varies_by_seed)
    optima = published_optima(solu, (source.name for source in found if source.fixed), not settings.needs_optimum)
    shift = _WORK_SHIFT if subject.is_quick else NODE_SHIFT

    with Pool(resources) as pool, exclusive(work):
        untrained = subject.first_scorer(plan, [], np.random.RandomState(0))
        warm_up(correcting("improved", subject.base, untrained), Settings("kernel"), spare_networks=True)
        roots = Roots(work, pool, settings, optima, NO_LIMIT if subject.is_quick else _NEAR)
        keys = [roots.key(case) for part in cases for case in part]
        path = work / f"state-{key_of(keys, given.identity(), asdict(plan), asdict(budget), seed)}.npz"
        run = Run(subject, plan, budget, seed, pool, path, progress)
        training = run.training_roots(roots, cases.training)
        series, choosing = remember_roots(training, subject.is_quick), run.choosing_roots(roots, cases.choosing)
        run.train(training, choosing, series)
        state, best = run.state, _chosen(run.state.checks, shift)
        policy = subject.result(best["scorer"], series)
        if not state.verdict:
            run.judge(roots, cases.judging, Runner(pool, Journal(work / "runs.jsonl"), optima), policy, settings)

    policy, names = policy if state.verdict["kept"] else given, list(map(str, range(len(state.reference))))
    curve = [
        {"decisions": check["decisions"], "ratio": ratio, "ratio_interval": interval}
        for check in state.checks * bool(names)
        for ratio, interval in [paired_ratio(check["sizes"], state.reference, names, shift)]
    ]
    record = {
        "sources": list(map(readable, labels(sources))),
        "engine": settings.engine,
        "protocol": settings.protocol,
        "against": given.name,
        "seed": seed,
        "roots": len(training),
        "decisions": state.decisions,
        "curve": curve,
        "has_scorer": policy.scorer is not None,
        "remembered": len(policy.memory.names) if subject.is_quick and policy.memory else 0,
        "judged_on_unseen": cases.judging[0].item not in {case.item for case in cases.training},
        **state.verdict,
    }
    seen = given.seen | {root.instance[:12] for root in (*training, *choosing)}
    write_atomically(out, improved.to_bytes(policy, {"instances": " ".join(sorted(seen)), "training": record}))
    write_atomically(picture, improvement_curve(curve, "work" if subject.is_quick else "nodes", given.name))
    return {"file": str(out), **record, "seconds": state.seconds}
