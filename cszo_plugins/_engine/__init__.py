"""The ask/tell state machine: tickets, the budget and the phases of a run."""
