package index

import (
	"slices"
	"testing"
)

func TestTreePrunesOnlyWhatIsUnused(t *testing.T) {
	var tree Tree[string]
	tree.Add([]Term{1, 2}, "short")
	tree.Add([]Term{1, 2, 3, 4}, "long")

	tree.Remove([]Term{1, 2, 3, 4}, "long")
	if got := tree.Append(nil, []Term{1, 2, 3, 4}); !slices.Equal(got, []string{"short"}) || len(tree.edges[1].edges[2].edges) > 0 {
		t.Errorf("found %v in %+v", got, tree.edges[1].edges[2])
	}
	if tree.Remove([]Term{1, 2}, "short"); !tree.Empty() {
		t.Errorf("%+v is left", tree)
	}
}
