package project

func (l *loader) manifestIn(string) string { return "" }

func (l *loader) addPackage(string) error { return nil }

func (l *loader) addBehaviour(doc place) error {
	return doc.errorf("this version of Troupe has no behaviours")
}
