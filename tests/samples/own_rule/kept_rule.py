from scipy import stats


def rule(context, queries):
    return stats.norm(context.data.y[queries])
