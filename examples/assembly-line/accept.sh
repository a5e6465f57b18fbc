# Adds an item for each file of a folder. Names that JSON would have to escape are left out.
printf '{"items": ['
separator=
for file in "$ITEM_ID"/*.csv; do
	case $file in *[\"\\[:cntrl:]]*) continue ;; esac
	printf '%s{"id": "%s", "types": ["readings", "original"]}' "$separator" "$file"
	separator=,
done
printf ']}'
