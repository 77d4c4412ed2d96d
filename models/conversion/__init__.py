"""Systems, plants, controllers and weights, from the forms in which users have them."""
