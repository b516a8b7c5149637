package differential

// What Redis changed between 7.0 and 7.2, besides the digits of floats (sameFloat).
