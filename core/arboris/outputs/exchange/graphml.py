"""GraphML: each tree's skeleton as a directed graph."""

from arboris.outputs.exchange.target import Target


def export_graphml(target: Target) -> None:
    import networkx

    for tree_id, _, wood in target.models():
        graph = wood.to_networkx()
        for node, place in enumerate(target.place(wood.position).tolist()):
            graph.nodes[node].update(zip("xyz", place, strict=True))
        graph.graph["tree_id"] = tree_id
        networkx.write_graphml_xml(graph, target.file(f"_{tree_id}.graphml"))
    if target.options.local:
        target.record_origin()
