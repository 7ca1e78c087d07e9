"""The colours of all pictures."""

#: Paul Tol's muted scheme, which stays distinct with colour blindness. The first is for "no alert".
PALETTE = (
    "#DDDDDD",
    "#88CCEE",
    "#DDCC77",
    "#332288",
    "#CC6677",
    "#44AA99",
    "#882255",
    "#117733",
    "#AA4499",
    "#999933",
)
BLUE, ORANGE, INK = "#0072B2", "#E69F00", "#1b2733"
