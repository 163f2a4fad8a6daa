"""Fetches card prices from TCGCSV and MTGJSON, and exchange rates from the ECB."""
