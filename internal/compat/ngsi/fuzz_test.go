package ngsi_test

import (
	"testing"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/troupe-run/troupe/internal/compat/ngsi"
)

func FuzzEachEntityOfANoticeIsJSONWithAnID(f *testing.F) {
	f.Add(`{"subscriptionId": "s", "data": [{"id": "a", "type": "t", "p.q": {"type": "Number", "value": 1, "metadata": {"m": {"type": "Text", "value": "x"}}}}]}`, false)
	f.Add(`{"contextResponses": [{"contextElement": {"id": "a", "type": "t", "isPattern": "false", "attributes": [{"name": "p", "type": "Quantity", "value": "1", "metadatas": [{"name": "m", "value": 2}]}]}}]}`, false)
	f.Add(`{"type": "Notification", "data": [{"id": "urn:a", "type": "t", "p": {"type": "Property", "value": 1, "unitCode": "CEL"}, "r": {"type": "Relationship", "object": "urn:b"}}]}`, true)
	f.Fuzz(func(t *testing.T, notice string, bare bool) {
		entities, _ := ngsi.ReadNotice([]byte(notice), bare)
		for _, entity := range entities {
			for name, value := range entity {
				if !value.IsValid(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)) || entity["id"] == nil {
					t.Errorf("%s is %q, and the id %q", name, value, entity["id"])
				}
			}
		}
	})
}
