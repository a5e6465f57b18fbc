# Adds the SHA-256 of a file to its item's data.
set -e
if command -v sha256sum >/dev/null; then
	sum=$(sha256sum <"$ITEM_ID")
else
	sum=$(shasum -a 256 <"$ITEM_ID")
fi
printf '{"data": {"sha256": "%s"}}' "${sum%% *}"
