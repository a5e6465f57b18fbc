package smpp

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
)

func TestAddresses(t *testing.T) {
	for address, want := range map[string]string{
		"+34 600-11-22-33": "\x01\x0134600112233\x00",
		"0034600112233":    "\x01\x0134600112233\x00",
		"34600112233":      "\x01\x0134600112233\x00",
		"4712345678":       "\x01\x014712345678\x00",
		"600112233":        "\x02\x01600112233\x00",
		"07700900123":      "\x02\x0107700900123\x00",
		"1234":             "\x03\x011234\x00",
		"City Hall":        "\x05\x00City Hall\x00",
		"":                 "\x00\x00\x00",
		"a\x00b":           "",
		"A name too long":  "",
	} {
		if got, err := appendAddress(nil, address, "47"); string(got) != want || (err != nil) != (want == "") {
			t.Errorf("%q gives %q, %v; want %q", address, got, err, want)
		}
	}
}

func TestTextsAreCutBetweenCharacters(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "0 [0]",
		strings.Repeat("a", 160):          "0 [160]",
		strings.Repeat("a", 161):          "0 [153 8]",
		strings.Repeat("€", 81):           "0 [152 10]",
		strings.Repeat("ж", 70):           "8 [140]",
		strings.Repeat("🔥", 36):           "8 [132 12]",
		"the escape \x1b is no character": "8 [56]",
	} {
		c := codingOf(text)
		var sizes []int
		for _, part := range c.split(text) {
			sizes = append(sizes, len(part))
		}
		if got := fmt.Sprint(c.id, " ", sizes); got != want {
			t.Errorf("%.10q gives %s; want %s", text, got, want)
		}
	}
	if got := gsm.split("@£_ Azñà{")[0]; !bytes.Equal(got, []byte("\x00\x01\x11 Az\x7d\x7f\x1b\x28")) {
		t.Errorf("the alphabet gives %q", got)
	}
	if _, err := (Draft{To: "1234", Text: strings.Repeat("a", 16*153+1)}).Encode(); err == nil || !strings.Contains(err.Error(), "17 short messages") {
		t.Errorf("a long text gives %v", err)
	}
}

func TestAServerThatSpeaksSomethingElse(t *testing.T) {
	_, err := read(strings.NewReader("HTTP/1.1 400 Bad Request\r\n\r\n"))
	if err == nil || !strings.Contains(err.Error(), "does not speak SMPP") {
		t.Errorf("got %v", err)
	}
}
