import onprobe


def test_stream_nitrate_in_nested_contiguous_folds(shared_data):
    calibration = onprobe.train(shared_data / "tables" / "stream_uv.csv", "nitrate")
    folds = calibration.details["folds"].tolist()
    assert folds == sorted(folds) and calibration.targets[0].rmse <= 1.34
    assert [one["id"] for one in calibration.details["suspects"]["samples"][:2]] == ["514", "471"]


def test_soil_cation_exchange_capacity(shared_data):
    calibration = onprobe.train(shared_data / "tables" / "nirsoil.csv", "CEC", split="set")
    assert calibration.scores[1].rows == "test" and calibration.scores[1].rmse <= 3.7
