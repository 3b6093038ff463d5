"""How the docs show each part of the benchmark: a row's words, its format, and the figures that fill it."""

SPEED_ROWS: dict[str, list[tuple[str, ...]]] = {
    "throughput": [
        (
            "Full softmax, rank 100",
            "{:,.0f} queries/s: {:.2f} times PyTorch, {:.1f} times PyKEEN",
            *("rank 100: queries/s", "rank 100: times torch", "rank 100: times pykeen"),
        ),
        (
            "Full softmax, rank 500",
            "{:,.0f} queries/s: {:.2f} times PyTorch, {:.0%} of the matmul rate",
            *("rank 500: queries/s", "rank 500: times torch", "rank 500: share of matmul rate"),
        ),
    ],
    "quality": [
        (
            "To an embedding MRR of .33",
            "{:.0f} s; PyTorch was stopped after {:.0f} s, at {:.3f}",
            *("seconds", "torch seconds", "torch MRR reached"),
        )
    ],
    "ranking": [
        ("Ranking the test split", "{:.1f} s, {:.1f} times as fast as PyTorch", "seconds", "times torch")
    ],
    "injection": [
        (
            "A step with 3,000 rules, over one without",
            "{:.2f} for `auto`, {:.2f} for `bounded`",
            *("auto: step with 3,000 rules / without", "bounded: step with 3,000 rules / without"),
        )
    ],
    "table_size": [
        ("A step on 1,000,000 entities, over one on 15,000", "{:.2f}", "1,000,000 entities / 15,000")
    ],
    "mining": [
        (
            "Mining FB15k-237 to length 2; WN18RR to length 3",
            "{:.1f} s; {:.1f} s",
            *("fb15k-237 to length 2: s", "wn18rr to length 3: s"),
        )
    ],
    "small": [
        (
            "The README's example",
            "{:.0f} s; {:.0f} s on first use, with nothing compiled",
            "example s",
            "example, first use s",
        ),
        ("A file of 5,000 facts", "{:.0f} s", "5,000 facts s"),
    ],
    "one_file": [
        ("FB15k-237 as one file", "{:.0f} s, {:.2f} times the previous release", "seconds", "over released"),
    ],
    "to_quality": [
        (
            "FB15k-237 with quick flags",
            "{:.0f} s to a test MRR of {:.3f}, {:.1f} times sooner than the previous release's default run",
            *("quick run s", "quick run MRR", "times sooner"),
        ),
    ],
    "evaluation": [
        (
            "Blended evaluation of FB15k-237",
            "{:.1f} s, {:.2f} times as fast as the previous release",
            *("seconds", "times faster"),
        ),
    ],
    "latency": [
        ("`--help`; a cold `predict`", "{:.2f} s; {:.1f} s", "--help s", "cold predict s"),
        (
            "Ten answers with probabilities and evidence",
            "{:.0f} ms at the median, {:.0f} ms at the 95th percentile, {:.0f} ms at worst",
            *(f"query with evidence: {name} ms" for name in ("median", "95th percentile", "slowest of 200")),
        ),
    ],
    "serving": [
        (
            "The server, with 8 clients for 30 s",
            "{:.0f} queries/s, {:.2f} times `predict` in a loop; {:.0f} errors; {:.2f} GB, then {:.2f} GB",
            *("queries a second", "times the loop", "errors", "GB at the start", "GB at the end"),
        )
    ],
    "text_cost": [
        ("A default run, over one with `--notext`", "{:.2f}", "train, with text / without"),
        (
            "One query; 500 at once; a cold `predict`",
            "{:.2f}; {:.2f}; {:.2f}",
            *(f"{name}, with text / without" for name in ("one query", "many queries", "predict command")),
        ),
    ],
    "text_scale": [
        (
            title,
            form,
            *(f"{size}: {name}" for name in ("index s", "peak GB", "search ms")),
        )
        for title, size, form in (
            (
                "100,000 named entities",
                "100,000 entities",
                "{:.1f} s and {:.2f} GB to index, {:.2f} ms a search",
            ),
            (
                "Ten times as many",
                "1,000,000 / 100,000",
                "{:.1f} times the time, {:.1f} the memory, {:.1f} a search",
            ),
        )
    ],
    "branching": [
        (
            "A query of a branching rule, over a million facts",
            "{:.0f} ms, {:.1f} times a chain rule's of three atoms",
            "ms",
            "over a chain rule",
        )
    ],
    "extending": [("`extend` by a relation and ten entities", "{:.1f} s", "seconds")],
    "reading": [
        (
            "Reading 10 million facts",
            "{:.1f} s, {:.1f} times as fast as the previous release, and {:.1f} times the time of 1 million",
            *("large: ours s", "large: times faster", "large / small"),
        )
    ],
    "scale": [
        (
            "An epoch on 10 million facts",
            "{:.0f} s and {:.1f} GB, {:.1f} times the time of 1 million",
            *("large: epoch s", "large: train GB", "large / small: epoch s"),
        ),
        (
            "Mining them",
            "{:.0f} s, {:.1f} times the time of 1 million",
            "large: mining s",
            "large / small: mining s",
        ),
    ],
    "missing": [
        (
            f"`missing` among {entities} entities",
            "{:.1%} of the hidden facts, in {:.0f} s and {:.1f} GB",
            *(f"{entities} entities: {name}" for name in ("share found", "seconds", "GB")),
        )
        for entities in ("100,000", "1,000,000")
    ],
}
