package mirror_test

import (
	"testing"

	"github.com/troupe-run/troupe/internal/test/kittest"
)

func TestMain(m *testing.M) { kittest.Main(m) }
