# Mends a file that a European spreadsheet has saved. The original stays as it
# is, and the copy goes through the line as an item of its own.
set -e
copy=repaired/${ITEM_ID##*/}
mkdir -p repaired
tr ',;' '.,' <"$ITEM_ID" >"$copy"
printf '{"details": "wrote %s", "items": [{"id": "%s", "types": ["readings"]}]}' "$copy" "$copy"
