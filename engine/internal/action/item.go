package action

import "github.com/troupe-run/troupe/engine/internal/form"

func (s *Send) parseItem(p form.Field) { p.Failf("this version of Troupe has no items") }
