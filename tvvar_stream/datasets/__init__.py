"""Internal: the data that ``tvvar demo`` runs on."""

from pathlib import Path

ECB_RATES = Path(__file__).with_name("ecb_rates.csv.gz")
ECB_CREDIT = (
    "Source: European Central Bank, euro foreign exchange reference rates, available free from the ECB. "
    "Changed: only eight currencies are kept, and the rows are sorted oldest first."
)
