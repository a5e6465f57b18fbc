# Fails on the first line that is neither the header nor a reading.
NR == 1 ? $0 != "time,kwh" : $0 !~ /^[0-9T:Z-]+,[0-9.]+$/ {
	print "line " NR " is not of the form time,kwh: " $0
	exit 1
}
