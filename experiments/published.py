"""MRR / Hits@10 as the InjEx paper (Ma, Colas, Wang, Sadeghian and Wang, 2023) prints them."""

LINK_PREDICTION = {
    "fb15k-237": {
        "paper": ".420 / .615",
        "complex-nne": ".373 / .555",
        "complex-n3": ".370 / .560",
        "injex-h": ".390 / .560",
        "injex-c": ".408 / .598",
        "injex": ".420 / .615",
        "authors": ".420 / .615",
    },
    "wn18rr": {
        "paper": ".483 / .588",
        "complex-nne": ".481 / .580",
        "complex-n3": ".48 / .57",
        "injex-h": ".482 / .580",
        "injex-c": ".481 / .581",
        "injex": ".483 / .588",
    },
}

BASELINES = {
    "fb15k-237": {
        "TransE": ".332 / .531",
        "RotatE": ".338 / .533",
        "SAFRAN": ".389 / .537",
        "RED-GNN": ".374 / .558",
    },
    "wn18rr": {
        "TransE": ".226 / .501",
        "RotatE": ".476 / .571",
        "SAFRAN": ".502 / .578",
        "RED-GNN": ".533 / .624",
    },
}

FB15K237_ZERO = {
    "The paper's ComplEx-N3": (".001 / .002", ".127 / .180", ".134 / .181", ".162 / .243"),
    "The paper's InjEx-H": (".07 / .197", ".08 / .204", ".114 / .231", ".151 / .302"),
    "The paper's InjEx-C": (".123 / .224", ".146 / .247", ".158 / .252", ".207 / .325"),
}

NELL_ONE = {
    "complex-n3": ".179 / .239 (ComplEx)",
    "injex-h": ".240 / .304",
    "injex-c": ".203 / .267",
    "injex": ".245 / .320",
}

GRAIL_GRAPHS = ("fb237_v1", "fb237_v2", "WN18RR_v1", "WN18RR_v2", "nell_v1", "nell_v2")
GRAIL = {
    "ULTRA, fine-tuned": (0.509, 0.524, 0.685, 0.679, 0.757, 0.575),
    "KG-ICL, fine-tuned": (0.531, 0.568, 0.762, 0.721, 0.841, 0.641),
}
"""As the KG-ICL paper (arXiv 2410.12288) gives them."""
