package logbook

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestTheLastLinesSurviveRotationWithinABound(t *testing.T) {
	shelf := Shelf{Dir: t.TempDir(), Size: 100_000, Files: 3}
	const id, count = "../A/b", 2000
	book := shelf.Open(id, func(err error) { t.Error(err) })
	defer book.Close()
	text := func(i int) string { return fmt.Sprint(i, " ", strings.Repeat("x", i*i%900)) }
	for i := 0; i < count; i += 2 {
		book.Write("info", text(i)+"\r\n"+text(i+1)+"\n")
	}

	files, _ := os.ReadDir(shelf.Dir)
	for _, file := range files {
		if info, _ := file.Info(); info.Size() > int64(shelf.Size) || len(files) != shelf.Files {
			t.Errorf("%s, of %d files, has %d bytes", file.Name(), len(files), info.Size())
		}
	}
	lines, cut, err := shelf.Tail(id, "", count)
	if err != nil || cut || len(lines) < 400 {
		t.Fatalf("got %d lines, %t, %v", len(lines), cut, err)
	}
	for i, line := range lines {
		if want := text(count - len(lines) + i); line.Text != want || line.Level != "info" {
			t.Fatalf("got %.20q, want %.20q", line.Text, want)
		}
	}
	if last, cut, _ := shelf.Tail(id, lines[len(lines)-4].Time, 2); len(last) != 2 || !cut || last[1] != lines[len(lines)-1] {
		t.Errorf("got %d lines, %t", len(last), cut)
	}

	shelf.Remove(id)
	if files, _ := os.ReadDir(shelf.Dir); len(files) > 0 {
		t.Errorf("%s is left", files[0].Name())
	}
}
