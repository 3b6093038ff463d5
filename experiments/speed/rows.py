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
    "example": [
        (
            "The README's example",
            "{:.0f} s; {:.0f} s on first use, with nothing compiled",
            *("warm s", "first use s"),
        ),
    ],
    "kinship": [
        ("Kinship as one file of 10,686 facts", "{:.0f} s, to a test MRR of {:.3f}", "seconds", "MRR")
    ],
    "kg20c": [("KG20C as one file of 55,607 facts", "{:.0f} s, to a test MRR of {:.3f}", "seconds", "MRR")],
    "free_text": [
        (
            "ReVerb45K, of 21,623 relations, with text",
            "{:.0f} s; for each fact, {:.2f} times NELL23K's time",
            *("reverb45k: seconds", "ratio"),
        )
    ],
    **{
        f"minutes_{name.lower()}": [
            (
                f"{name}, `--minutes={limit}`",
                "{:.0f} s, to a test MRR of {:.3f}",
                *(f"{limit}: seconds", f"{limit}: MRR"),
            )
            for limit in limits
        ]
        for name, limits in {"FB15k-237": (1, 2, 3, 10), "WN18RR": (1, 3, 10), "CoDEx-S": (1, 3, 10)}.items()
    },
    "at_scale": [
        (
            "`train --epochs=1` and `missing`, with a million entities and 10 million facts",
            "{:,.0f} s, of which the epoch {:.0f} s, and {:.1f} GB; {:.1f} times the time of a tenth of it",
            *("whole: seconds", "whole: epoch s", "whole: GB", "whole / tenth"),
        )
    ],
    "commands": [
        ("`--help`; a cold `predict`", "{:.2f} s; {:.1f} s", "--help s", "cold predict s"),
        ("Blended evaluation", "{:.0f} s", "blended evaluation s"),
    ],
    "query": [
        (
            "Ten answers with probabilities and evidence",
            "{:.0f} ms at the median, {:.0f} ms at the 95th percentile",
            *("median ms", "95th percentile ms"),
        ),
    ],
    "memory": [
        (
            "The server's memory after 1, 4, 7 and 10 minutes of load",
            "{:.3f}, {:.3f}, {:.3f} and {:.3f} GB; {:.0f} errors in {:,.0f} queries",
            *(f"GB after {minute}" for minute in (1, 4, 7, 10)),
            *("errors", "queries"),
        )
    ],
    "serving": [
        (
            "The server, with 8 clients for 30 s",
            "{:.0f} queries/s, {:.2f} times `predict` in a loop; {:.0f} errors",
            *("queries a second", "times the loop", "errors"),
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
            "{:.1f} s, {:.1f} times the time of 1 million",
            *("large: ours s", "large / small"),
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
