for group, members in FIGURE_GROUPS.items():

    rule:
        name:
            f"figures_{group}"
        input:
            tables=tables(*sorted({table for used in members.values() for table in used})),
            code=sources(f"plots.{group}"),
        output:
            pdf=[f"{OUT}/figures/{name}.pdf" for name in members],
            png=[
                report(
                    f"{OUT}/figures/{name}.png",
                    caption=f"../report/{name}.rst",
                    category=group.capitalize(),
                    labels={"figure": name},
                )
                for name in members
            ],
        log:
            f"{OUT}/logs/figures/{group}.log",
        priority: -1  # after the tables, so that the claims are judged meanwhile
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=doubling(800),
            runtime=doubling(10),
        params:
            group=group,
        script:
            "../scripts/figures.py"
