"""usage: write_workbook.py FILE. Saves two scopes as a person would: real dates and numbers, gaps, a cover sheet."""

import datetime
import sys

import openpyxl

book = openpyxl.Workbook()
book.active.append(["Fill in one row for each dimension and value."])
sheet = book.create_sheet("Grants")
sheet.append([])
sheet.append([None, "Tenant", "User", "Group", "Dimension", "Value", "KPI", "Valid until"])
until = datetime.date(2999, 1, 31)
sheet.append([None, "acme", "pat@acme.example ", None, "region", "São Paulo, Sul", "orders", until])
sheet.append([])
sheet.append([None, "acme", None, "sales-na", "region", 7, "orders"])
book.save(sys.argv[1])
