def totals_section(package, trees):
    return ""
