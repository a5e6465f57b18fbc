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
	if got := tree.Append(nil, []Term{1, 2, 3, 4}); !slices.Equal(got, []string{"short"}) || tree.follow(1).follow(2).follow(3) != nil {
		t.Errorf("found %v in %+v", got, tree.follow(1).follow(2))
	}
	if tree.Remove([]Term{1, 2}, "short"); !tree.Empty() {
		t.Errorf("%+v is left", tree)
	}
}

func TestTreeKeepsABranchWhoseElderIsRemoved(t *testing.T) {
	var tree Tree[string]
	tree.Add([]Term{1}, "elder")
	tree.Add([]Term{2}, "younger")
	tree.Remove([]Term{1}, "elder")
	tree.Add([]Term{2}, "twin")
	tree.Add([]Term{3}, "heir")
	if got := tree.Append(nil, []Term{1, 2, 3}); !slices.Equal(got, []string{"heir", "younger", "twin"}) {
		t.Errorf("found %v", got)
	}
}
