package project

func (l *loader) addRobot(doc place) error {
	return doc.errorf(`this version of Troupe cannot apply the kind "robot"; it has only location`)
}
