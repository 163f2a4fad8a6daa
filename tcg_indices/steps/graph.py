"""The steps, each under the name of its asset."""

from tcg_indices.steps.stages import STAGES

sales = STAGES["sales"]
fair_value = STAGES["fair_value"]
population = STAGES["population"]
market_cap = STAGES["market_cap"]
constituents = STAGES["constituents"]
index_values = STAGES["index_values"]
rebalance_events = STAGES["rebalance_events"]
token_quotes = STAGES["token_quotes"]
token_constituents = STAGES["token_constituents"]
token_index_values = STAGES["token_index_values"]
token_rebalance_events = STAGES["token_rebalance_events"]
