-- Hides the earlier figures of the areas that the new version withholds, as the view does.
UPDATE snapshot.published.history
SET
    direct = NULL, direct_se = NULL, model_estimate = NULL, estimate = NULL, mse = NULL,
    se = NULL, cv = NULL, lower = NULL, upper = NULL, gamma = NULL, variance_used = NULL,
    flag = 'suppressed'
WHERE product = $product AND period = $period AND flag <> 'suppressed' AND area IN (
    SELECT area
    FROM snapshot.published.estimates
    WHERE product = $product AND period = $period AND flag = 'suppressed'
);
