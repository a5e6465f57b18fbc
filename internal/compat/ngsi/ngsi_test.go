package ngsi_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/troupe-run/troupe/internal/compat/ngsi"
)

func TestNotices(t *testing.T) {
	v1 := func(attribute string) string {
		return `{"contextResponses": [{"contextElement": {"id": "e", "type": "T", "attributes": [` + attribute + `]}}]}`
	}
	v2 := func(members string) string { return `{"data": [{"id": "e", "type": "T", ` + members + `}]}` }
	ld := func(members string) string { return `{"type": "Notification", ` + v2(members)[1:] }
	for notice, want := range map[string]string{
		v1(`{"name": "a.b", "type": "C", "value": "2"}`):                                         `[{"a__b":"2","a__b__type":"C","id":"e","type":"T"}]`,
		v1(`{"name": "a", "value": 1, "metadatas": [{"name": "m", "type": "M", "value": 2}]}`):   `"a":1,"a__metadata__m":2,"a__metadata__m__type":"M",`,
		v1(`{"name": "a", "value": 1, "metadatas": [{"m": {"value": {"k": 2}}}]}`):               `"a__metadata__m":{"k":2},`,
		v1(`{"name": "id", "value": 1}`):                                                         `contextResponses[0].contextElement: id as attribute`,
		v1(`{"value": 1}`):                                                                       `needs a name`,
		v2(`"a": {"type": "N", "value": 12345678901234567890, "metadata": {"m": {"value": 1}}}`): `[{"a":12345678901234567890,"a__metadata__m":1,"a__type":"N","id":"e","isPattern":false,"type":"T"}]`,
		v2(`"a": {"type": "None", "value": null}, "b": {"type": "Text"}`):                        `"a":null,"a__type":"None","b__type":"Text",`,
		v2(`"a": 1, "b": [2], "c": {"type": "Point", "coordinates": [1, 2]}, "d": {}`):           `"a":1,"b":[2],"c":{"type":"Point","coordinates":[1,2]},"d":{},`,
		v2(`"type": {"value": 1}`):                                                               `data[0]: type as attribute`,
		v2(`"evaluate!": {"value": {}}`):                                                         `would ask for a rule to be run`,
		`{"data": [{"id": {"value": 1}, "id": "e"}]}`:                                            `id as attribute`,
		`{"data": [{"id": 7}]}`:                                                                  `"id" must be a string`,
		`{"data": [{"type": "T"}]}`:                                                              `needs a string as its "id"`,
		`{"data": [{"id": "e"}, 3]}`:                                                             `data[1]: an entity must be an object`,
		`{"data": {}}`:                                                                           `notice.data must be an array`,
		`{"data": []}`:                                                                           `has no entity`,
		`{"data": [{"id": "e"`:                                                                   `malformed JSON`,
		ld(`"@context": [], "a": {"type": "Property", "value": 1, "unitCode": "CEL", "by": {"type": "Relationship", "object": "urn:x"}}`): `[{"a":1,"a__metadata__by":"urn:x","a__metadata__by__type":"Relationship","a__metadata__unitCode":"CEL","a__type":"Property","id"`,
		ld(`"a": {"type": "Property", "value": {"@type": "DateTime", "@value": "2030-01-01T00:00:00Z"}}`):                                 `"a":"2030-01-01T00:00:00Z","a__type":"DateTime"`,
		ld(`"a": [{"value": 1, "datasetId": "urn:d"}, {"value": 2}], "b": [3]`):                                                           `"a":2,"a__instances":[{"value":1,"datasetId":"urn:d"},{"value":2}],"b":[3]`,
		`{"type": "Notification", "data": [{"id": "e", "type": ["T", "U"]}]}`:                                                             `"type":"T"`,
	} {
		if got := read(notice, false); !strings.Contains(got, want) {
			t.Errorf("%s\n got %s\nwant %s", notice, got, want)
		}
	}
	if got := read(v2(`"a": {"value": 1}`), true); !strings.Contains(got, `"a":{"value":1}`) {
		t.Errorf("keyValues give %s", got)
	}
}

func read(notice string, bare bool) string {
	entities, err := ngsi.ReadNotice([]byte(notice), bare)
	flat, _ := json.Marshal(entities, json.Deterministic(true))
	return fmt.Sprint(string(flat), err)
}

func TestTenants(t *testing.T) {
	for given, want := range map[ngsi.Tenant]string{
		{}:                              "fiware/unknownt/",
		{"City", "/Parks/n_1"}:          "fiware/city/Parks/n_1",
		{"c", strings.Repeat("/a", 10)}: "fiware/c" + strings.Repeat("/a", 10),
		{"c", strings.Repeat("/a", 11)}: "",
		{strings.Repeat("c", 51), "/"}:  "",
		{"city/parks", "/"}:             "",
		{"c", "parks"}:                  "",
		{"c", "/parks/"}:                "",
		{"c", "/#"}:                     "",
	} {
		tenant, err := ngsi.NewTenant(given.Service, given.Path)
		if (err != nil) != (want == "") || err == nil && (tenant.Location() != want || ngsi.TenantOf(want) != tenant) {
			t.Errorf("%v gives %q, %v; want %q", given, tenant.Location(), err, want)
		}
	}
	for _, location := range []string{"home/kitchen", "fiware/city", "fiware/City/", "fiware//"} {
		if tenant := ngsi.TenantOf(location); tenant != (ngsi.Tenant{}) {
			t.Errorf("%s is taken for %v", location, tenant)
		}
	}
}
