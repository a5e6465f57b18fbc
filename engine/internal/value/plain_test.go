package value

import "testing"

func FuzzPlainAgreesWithTheDecoder(f *testing.F) {
	for _, seed := range []string{
		`{"b": [1, -2.50, 0.1, -0, true, false, null], "a": {"é": ""}, "b": {}}`, `[[[[1]]]]`, `[[[[[1]]]]]`, `123456789.012345`, `9007199254740993`,
		`[1,]`, `[,1]`, `{"a":1,}`, `{"a" 1}`, `{1:1}`, `[1 2]`, `01`, `-`, `- 1`, `1.`, `.5`, `1e3`, `tru`, `nullx`, `"\n"`, "\"\n\"", "\"\xff\"", `"a`, "1\x00", ``,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		quick, ok := (&parser{source: text, maxDepth: 4}).plain()
		if !ok {
			return
		}
		if decoded, err := (&parser{source: text, maxDepth: 4}).decode([]byte(text)); err != nil || !decoded.Equal(quick) {
			t.Errorf("%q is %v, but to the decoder %v, %v", text, quick, decoded, err)
		}
	})
}
